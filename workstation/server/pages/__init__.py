"""The review pages: routes, and the charts and pictures on them."""
