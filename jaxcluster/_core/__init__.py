"""What all methods' fits share: parameters, problems, the driver that fits one, and its report."""
