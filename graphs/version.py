"""The version of the code itself. An installation's metadata can lag behind a checkout, or be absent."""

VERSION = "0.4.0"
