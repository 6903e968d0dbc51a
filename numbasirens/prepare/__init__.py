"""From checked data to the flat arrays that the sampler reads."""
