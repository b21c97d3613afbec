# The site's title and navigation. tools/build_site.py reads this file; it follows Quarto's schema,
# but has not been tried in Quarto.
project:
  type: website
  output-dir: _docs
  render:
    - nbs/**/*.ipynb

website:
  title: cgphylo
  search: true
  sidebar:
    contents:
      - nbs/index.ipynb
      - section: Guides
        contents:
          - nbs/guides/first_analysis.ipynb
          - nbs/guides/your_data.ipynb
          - nbs/guides/trees.ipynb
          - nbs/guides/reading_the_report.ipynb
          - nbs/guides/are_the_bursts_real.ipynb
          - nbs/guides/slices.ipynb
          - nbs/guides/sweeps.ipynb
          - nbs/guides/large_studies.ipynb
          - nbs/guides/settings.ipynb
          - nbs/guides/earth_microbiome_project.ipynb
          - nbs/guides/benchmarks.ipynb
          - nbs/guides/contributing.ipynb
      - section: Theory
        contents:
          - nbs/theory/generating_functions.ipynb
          - nbs/theory/processes.ipynb
          - nbs/theory/coarse_graining.ipynb
          - nbs/theory/chunk_probabilities.ipynb
          - nbs/theory/morlon_limit.ipynb
          - nbs/theory/numerics.ipynb
          - nbs/theory/null_law.ipynb
          - nbs/theory/departures.ipynb
      - section: Library
        contents:
          - nbs/reference.ipynb
          - section: Trees
            contents: nbs/library/trees/*.ipynb
          - section: Dating
            contents: nbs/library/dating/*.ipynb
          - section: Models
            contents: nbs/library/models/*.ipynb
          - section: Fitting
            contents: nbs/library/fitting/*.ipynb
          - section: Goodness of fit
            contents: nbs/library/goodness/*.ipynb
          - section: Evidence
            contents: nbs/library/evidence/*.ipynb
          - section: Files
            contents: nbs/library/io/*.ipynb
          - section: Studies
            contents: nbs/library/study/*.ipynb
          - section: Charts
            contents: nbs/library/plots/*.ipynb
          - section: Reports
            contents: nbs/library/report/*.ipynb
          - section: Command and support
            contents: nbs/library/*.ipynb
      - section: Report notebooks
        contents: nbs/analyses/*.ipynb
      - section: Validation
        contents: nbs/validation/*.ipynb
