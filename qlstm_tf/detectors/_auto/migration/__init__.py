"""Opening the models of file format 2, and their streams' states, as today's."""
