#include "master/master.h"

int main(int argc, char **argv) {
    program self;
    config settings = {0};
    failure why;
    int status = program_start(&self, &master_program, &settings, argc, argv);
    if (status == PROGRAM_RUN && !config_complete(&settings, &self, &why))
        status = program_refuse(&self, EXIT_USAGE, "%s", why.text);
    if (status == PROGRAM_RUN)
        status = master_run(&settings);
    program_finish(&self);
    return status;
}
