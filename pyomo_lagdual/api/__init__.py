"""What surrounds the engine in every call: options, log, checkpoint, audit and results."""
