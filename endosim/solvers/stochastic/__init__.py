"""Individual members: random jumps by thinning, and ODEs between them."""
