"""Cases uploaded to the control room, and their replays."""
