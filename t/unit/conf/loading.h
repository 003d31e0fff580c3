/* Loads configurations for tests, from a temporary folder that holds the files they name. */
#pragma once

#include "conf/conf.h"
#include "conf/units.h"
#include "conf/words.h"
#include "t/unit/unit.h"

/* Two lines each. */
#define ORIGINS "origins:\n  app: {servers: [http://127.0.0.1:3000]}\n"
#define ROUTES "routes:\n  - origin: app\n"
/* Keys may follow at the top level, or indented by four for the route. */
#define MINIMAL ORIGINS ROUTES

/* A group's set-up and tear-down. The folder is the working one meanwhile, and has cert.pem, key.pem and ca.pem. */
int enter_conf_folder(void **state);
int leave_conf_folder(void **state);
/* Creates the folders on the way too. */
void write_conf_file(const char *path, const char *text);
/* The absolute path of a file in the folder, until the next call. */
const char *in_conf_folder(const char *name);

/* These load the text as p.yaml, and fail the test if the outcome is the other one. The last few results stay valid. */
const conf_t *accepted(const char *text);
const conf_t *accepted_with(const char *text, size_t size, conf_flags_t flags);
const char *refused(const char *text);
const char *refused_with(const char *text, size_t size, conf_flags_t flags);

/* The message must start with `place` and hold `words`. */
void assert_message(const char *message, const char *place, const char *words);

typedef struct {
    const char *text;
    const char *place;
    const char *words;
} mistake_t;

/* Each text must be refused at its "LINE:COLUMN", with its words. The list ends with one that has no text. */
void assert_mistakes(const mistake_t *mistakes);
