"""The parts of mqtt_gateway.py. Copy this folder with it; it runs on Python 3.9.

connection -> bridge -> topics -> messages -> sensors -> bridge -> outbox
                                              silences
"""
