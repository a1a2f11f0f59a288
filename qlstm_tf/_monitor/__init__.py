"""The service behind `qlstm monitor`. Stamps and durations here are whole seconds."""
