"""What a worker does with a message, free of Faust and of any socket."""
