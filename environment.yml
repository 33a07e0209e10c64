# conda env create --file environment.yml: loopit from this checkout, with CmdStan.
name: loopit
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11
  - cmdstan>=2.37
  - pip
  - pip:
      - --constraint constraints.txt
      - --editable .[cmdstan]
