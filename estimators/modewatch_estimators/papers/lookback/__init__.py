"""What est-det, super-twisting and algebraic share: they watch cheaply, and look back when they decide."""
