"""What a run leaves on disk: its chunks, and the digests that name and tie them."""
