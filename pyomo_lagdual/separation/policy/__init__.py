"""Upper bounds from responses that are affine in the events."""
