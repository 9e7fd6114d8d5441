"""What a capable researcher would write in place of the kit."""
