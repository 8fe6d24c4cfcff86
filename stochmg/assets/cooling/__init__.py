"""The parts of a cooling zone: its response, its controllers and its equations."""
