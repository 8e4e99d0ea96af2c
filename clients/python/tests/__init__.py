"""What only the Python client has. These need a cluster at CLEAT_ENDPOINTS: `npm test -- clients/python` starts one.

The promises that all clients share are tested in test/conformance.
"""
