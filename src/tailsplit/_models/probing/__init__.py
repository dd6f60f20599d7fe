"""What single draws of a simulator do, when they are forced far out."""
