"""acados SQP-RTI on the flight problem, through its C interface."""
