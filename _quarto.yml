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
        contents: nbs/guides/*.ipynb
      - section: Theory
        contents: nbs/theory/*.ipynb
      - section: Analyses
        contents: nbs/analyses/*.ipynb
      - section: Validation
        contents: nbs/validation/*.ipynb
      - section: Library
        contents:
          - nbs/reference.ipynb
          - section: Trees
            contents: nbs/library/trees/*.ipynb
          - section: Models
            contents: nbs/library/models/*.ipynb
          - section: Inference
            contents: nbs/library/inference/*.ipynb
          - section: Files
            contents: nbs/library/io/*.ipynb
          - section: Studies
            contents: nbs/library/study/*.ipynb
          - section: Charts
            contents: nbs/library/plots/*.ipynb
          - section: Command and support
            contents: nbs/library/*.ipynb
