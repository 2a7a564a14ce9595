"""Maximum likelihood with normal random effects, on nodes placed at each unit's posterior."""
