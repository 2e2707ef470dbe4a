"""What watches the step. A monitor reports causes, and the supervisor acts on them."""
