"""The constraints behind quotas, batteries, duty cycles, mobile units and a user's own rule."""
