#include "optim/methods.h"

#include "optim/adaptive.h"
#include "optim/convergence.h"
#include "optim/driver.h"

#include <string.h>

static const struct {
  const char *name;
  const snm_rule *rule;
} RULES[] = {{"snm", &snm_stochastic_newton_rule},
             {"snm_memory", &snm_memory_rule},
             {"newton", &snm_newton_rule},
             {"bhhh", &snm_bhhh_rule},
             {"bfgs", &snm_bfgs_rule},
             {"lbfgs", &snm_lbfgs_rule},
             {"sr1", &snm_sr1_rule},
             {"res_bfgs", &snm_res_rule},
             {"gd", &snm_gradient_rule},
             {"sgd", &snm_gradient_rule},
             {"adagrad", &snm_adagrad_rule},
             {"optiq", &snm_optiq_rule}};

static const snm_rule *find_rule(const char *method, const snm_objective *objective) {
  for (size_t i = 0; i < sizeof RULES / sizeof *RULES; i++)
    if (strcmp(method, RULES[i].name) == 0)
      return RULES[i].rule->wanted != SNM_OUTER || objective->is_likelihood ? RULES[i].rule : NULL;
  return NULL;
}

bool snm_minimize(snm_run *run, const char *method, const snm_settings *settings) {
  const snm_rule *rule = find_rule(method, run->objective);
  if (rule)
    snm_drive(run, rule, settings);
  else if (strcmp(method, "waypoint") == 0)
    snm_waypoint(run, settings);
  else if (strcmp(method, "adaptive") == 0)
    snm_adaptive(run, settings);
  else if (strcmp(method, "full_batch") == 0) /* the default method from a warm start */
    snm_full_batch_newton(snm_region_new(run), run, false);
  else
    return false;

  if (run->status != SNM_EPOCHS && run->status != SNM_MAX_ITERATIONS && run->status != SNM_STALLED)
    return true;
  const snm_status verdict =
      snm_judge(run); /* a run that was cut short still reports its distance */
  if (verdict != SNM_RUNNING) {
    run->status = verdict;
  } else if (settings->finish) {
    run->max_iterations = run->iterations < INT32_MAX - 500 ? run->iterations + 500 : INT32_MAX;
    snm_full_batch_newton(snm_region_new(run), run, false);
  }
  return true;
}
