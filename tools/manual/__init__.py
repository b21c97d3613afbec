"The parts of the site builder, tools/build_site.py."
