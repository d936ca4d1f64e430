// The runner inside another image: `holdfast bundle` copies it, with its loader and libraries, to JOB_BUNDLE_DIRECTORY.
#pragma once

// If `program` is that copy, turns to the bundle for whatever the image may lack, or have in another form.
void bundle_adopt(const char *program);
