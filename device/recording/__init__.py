"""What a recording holds, and how its files are laid out, read and checked."""
