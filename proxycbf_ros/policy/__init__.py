"""The shield for a policy or a teleoperator, in a loop that the user owns."""
