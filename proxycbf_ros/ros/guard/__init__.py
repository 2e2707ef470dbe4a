"""The process that stops the arm when the controller falls silent."""
