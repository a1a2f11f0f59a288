"""Step 4: has this channel done something like this before?"""
