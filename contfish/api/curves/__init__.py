"""What the verb `curve` needs for each kind of curve: its Follower, and the points to start from."""
