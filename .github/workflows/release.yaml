# On a tag like v0.1.0, publishes the image, the chart and the Debian package. It needs the variables REGISTRY_HOST,
# REGISTRY_PATH and REGISTRY_USER, and the secret REGISTRY_PASSWORD.
name: release
on:
  push:
    tags: ["v*"]
permissions:
  contents: write
jobs:
  release:
    runs-on: ubuntu-latest
    env:
      HOST: ${{ vars.REGISTRY_HOST }}
      LOGIN: ${{ vars.REGISTRY_USER }}
      TARGET: ${{ vars.REGISTRY_HOST }}/${{ vars.REGISTRY_PATH }}
    steps:
      - uses: actions/checkout@v4
      - name: Build the packages on Debian 12
        run: |
          docker run --rm -v "$PWD:/source" debian:bookworm /source/hack/package
          test -f "build/packages/holdfast-${GITHUB_REF_NAME#v}.tgz"  # the tag must be the project's version
      - name: Log in
        env:
          PASSWORD: ${{ secrets.REGISTRY_PASSWORD }}
        run: |
          printenv PASSWORD | docker login "$HOST" --username "$LOGIN" --password-stdin
          printenv PASSWORD | helm registry login "$HOST" --username "$LOGIN" --password-stdin
      - name: Publish
        env:
          GH_TOKEN: ${{ github.token }}
        run: |
          version=${GITHUB_REF_NAME#v}
          docker build --tag "$TARGET/holdfast:$version" .
          docker push "$TARGET/holdfast:$version"
          sed -i "s|localhost/holdfast|$TARGET/holdfast|; s|tag: dev|tag: \"$version\"|" charts/holdfast/values.yaml
          sed "s|localhost/holdfast:dev|$TARGET/holdfast:$version|" deploy/install.yaml >install.yaml
          helm package charts/holdfast
          helm push "holdfast-$version.tgz" "oci://$TARGET/charts"
          gh release create "$GITHUB_REF_NAME" --generate-notes build/packages/*.deb "holdfast-$version.tgz" install.yaml
