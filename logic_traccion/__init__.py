"""The traction rules, pure: events and the time in, decisions out. `engine.Engine` is the door."""
