/* Presets: the files in conf/presets/, which are compiled in, each after the text of anchors.yml.
 *
 * One has `routes`, a list of ordinary routes that each have a `name` and no `origin` or `host`; the last matches
 * everything. It is expanded in the tree, before the routes are read, so that nothing else need know of it:
 *
 *   the user's route ---+-- preset_scope.c: which requests --+--> one route for each of the preset's
 *   a preset's route ---+-- preset_merge.c: the other keys --+
 */
#pragma once

#include "conf/reader.h"

typedef struct {
    const char *name;
    const char *text;
} conf_preset_t;

/* Ended by one without a name. The build writes it. */
extern const conf_preset_t conf_presets[];

conf_read_t conf_read_preset; /* const char *: the name */

/* Returns the tree with each route that has a `preset` replaced by those it stands for, or NULL after an error. */
const conf_node_t *conf_expand_presets(conf_reader_t *reader, const conf_node_t *root);
