# Paths are relative to nbs/, where this file is linked. `make docs` stages the notebooks,
# writes reference/ from the docstrings, and renders the result with Quarto or smalldocs.
project:
  type: website
  output-dir: _docs

website:
  title: mefm
  description: Main effect factor models for matrix time series
  favicon: favicon.svg
  page-navigation: true
  navbar:
    logo: favicon.svg
    logo-alt: A matrix with one row and one column marked
    search: true
    pinned: true
    collapse: false
    background: light
  sidebar:
    style: floating
    collapse-level: 1
    contents:
      - text: Overview
        href: index.ipynb
      - auto: guide/01_*.ipynb
      - section: Guides
        contents:
          - auto: guide/0[2-7]_*.ipynb
          - auto: command_line.ipynb
      - section: Case studies
        contents:
          - auto: cases/*.ipynb
      - section: The paper's method
        contents:
          - auto: estimators/*.ipynb
      - section: The theory, checked
        contents:
          - auto: theory/*.ipynb
      - section: Replication
        contents:
          - auto: replication/*.ipynb
      - section: Our additions
        contents:
          - auto: extensions/*.ipynb
      - section: Evidence
        contents:
          - auto: evidence/*.ipynb
      - section: Reference
        contents:
          - auto: reference/*.md
      - section: Inside the library
        contents:
          - section: Fitting and results
            contents:
              - auto: model/*.ipynb
          - section: Panels
            contents:
              - auto: data/*.ipynb
          - section: Parsing
            contents:
              - auto: parsing/*.ipynb
          - section: Plots
            contents:
              - auto: plots/*.ipynb
          - section: Simulation
            contents:
              - auto: simulation/*.ipynb
          - section: Datasets
            contents:
              - auto: datasets/*.ipynb
          - section: Engine
            contents:
              - auto: engine/*.ipynb
      - auto: guide/08_*.ipynb
      - auto: guide/09_*.ipynb

format:
  html:
    # The other themes load web fonts.
    theme: default
    css: styles.css
    html-math-method: katex
    toc: true
    toc-depth: 3
