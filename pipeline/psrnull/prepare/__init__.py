"""The stages from the files to the intensities, each over all of a pulsar's scans."""
