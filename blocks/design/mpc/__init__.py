"""Mixed-integer model predictive control: the sets and inputs of a horizon. Start at controller.py."""
