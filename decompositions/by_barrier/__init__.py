"""Interior-point steps, each made from what the regions condense onto their borders."""
