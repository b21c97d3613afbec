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
            contents:
              - nbs/library/trees/phylogeny.ipynb
              - nbs/library/trees/rooting.ipynb
              - nbs/library/trees/timetree.ipynb
              - nbs/library/trees/dating.ipynb
              - nbs/library/trees/chunks.ipynb
          - section: Models
            contents:
              - nbs/library/models/processes.ipynb
              - nbs/library/models/probabilities.ipynb
              - nbs/library/models/matrix.ipynb
              - nbs/library/models/mixtures.ipynb
              - nbs/library/models/flow.ipynb
              - nbs/library/models/contour.ipynb
              - nbs/library/models/forward.ipynb
              - nbs/library/models/simulation.ipynb
          - section: Inference
            contents:
              - nbs/library/inference/fitting.ipynb
              - nbs/library/inference/climbing.ipynb
              - nbs/library/inference/comparison.ipynb
              - nbs/library/inference/intervals.ipynb
              - nbs/library/inference/bootstrap.ipynb
              - nbs/library/inference/time_varying.ipynb
              - nbs/library/inference/bursts.ipynb
              - nbs/library/inference/goodness.ipynb
              - nbs/library/inference/sampling.ipynb
              - nbs/library/inference/null.ipynb
              - nbs/library/inference/exact.ipynb
              - nbs/library/inference/compositions.ipynb
              - nbs/library/inference/mcmc.ipynb
              - nbs/library/inference/moves.ipynb
              - nbs/library/inference/mixing.ipynb
              - nbs/library/inference/clock.ipynb
              - nbs/library/inference/burst_free.ipynb
              - nbs/library/inference/noise.ipynb
              - nbs/library/inference/tuning.ipynb
              - nbs/library/inference/shuffle.ipynb
              - nbs/library/inference/replicates.ipynb
              - nbs/library/inference/controls.ipynb
          - section: Files
            contents: nbs/library/io/*.ipynb
          - section: Studies
            contents: nbs/library/study/*.ipynb
          - section: Charts
            contents: nbs/library/plots/*.ipynb
          - section: Command and support
            contents: nbs/library/*.ipynb
      - section: Report notebooks
        contents: nbs/analyses/*.ipynb
      - section: Validation
        contents: nbs/validation/*.ipynb
