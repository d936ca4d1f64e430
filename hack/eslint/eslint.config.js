// For the web view. The packages are in $HOLDFAST_CACHE, where hack/lint points NODE_PATH.
const js = require("@eslint/js");
const globals = require("globals");

module.exports = [js.configs.recommended, { languageOptions: { sourceType: "module", globals: globals.browser } }];
