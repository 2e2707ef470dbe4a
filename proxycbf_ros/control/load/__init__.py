"""The one estimate of the torque that the model lacks: carried, friction and outside."""
