"""Maximum likelihood fits of a law to observed claims, and their goodness of fit."""
