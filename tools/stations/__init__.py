"""Two stations and the channels between them, live on this host, and trials of their link."""
