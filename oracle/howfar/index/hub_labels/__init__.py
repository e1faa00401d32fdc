"""Hub labels: bunches whose `tightest` answer is the true distance, and the builds that find them."""
