"""`wavefive-lab serve`: the receiver for boxes, and the review pages."""
