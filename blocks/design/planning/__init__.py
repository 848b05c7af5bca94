"""What the policies that plan ahead are made of."""
