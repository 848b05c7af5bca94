"""What a plan needs under rules that depend on the past: rationed batteries, routes, and starts that obey them."""
