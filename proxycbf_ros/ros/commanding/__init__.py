"""What the controller and the guard share: states in, commands and status out."""
