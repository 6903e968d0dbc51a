"""What is sampled: the events' particles, the selection sum, and the gradient of both."""
