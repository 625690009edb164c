"""The discretizations in space on which a path is sought and then refined, for each kind of domain."""
