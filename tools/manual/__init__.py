"Execute, check and render the notebooks."

STORED = ("guides", "validation")  # the folders whose notebooks keep their outputs in the repository
