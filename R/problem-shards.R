# A likelihood that is a sum over shards.

bind_shards <- function(request, shards, control, formula_arguments, frame) {
  pool <- open_pool(shards, frame)
  settings <- list(threads = control$threads %||% if (pool$is_resident) 1L, simd = control$simd)
  is_formula <- inherits(request$model, "formula")
  strict <- if (is_formula) all.vars(request$model) else mentioned_names(request)
  first <- pool$map(describe_shard, list(strict = strict), which = 1L)[[1]]
  request <- portable_request(request, names(first$kinds))
  if (is_formula) {
    request$model <- formula_model_for_shards(request, pool, first, formula_arguments)
  }
  request <- settle_request(request)
  model <- request$model
  if (is.null(model$codes) && (length(model$nests) || !is.null(names(model$available)))) {
    examples <- example_rows(pool, request, first, model, list(model$alternative))
    model$codes <- codes_present(
      row_values(model$alternative, plain_scope(model, new_frame(examples, names(examples))))
    )
  }
  model$settled <- c(
    settle_roles(model, names(first$kinds), request$declared), list(partial = TRUE)
  )
  request$model <- model

  sample_rows <- if (pool$is_resident) 0 else if (is.null(request$draws)) 1e6 else 1e5
  surveys <- pool$map(
    survey_shard,
    list(
      request = request, first = first, settings = settings,
      sample_rows = sample_rows / length(shards$files)
    )
  )
  used <- which(lengths(surveys) > 0)
  if (!length(used)) {
    abort_no_rows()
  }
  check_not_split(surveys[used], shards$files[used])
  pilot <- bind_pilot(request, surveys[used], control)
  request$model <- pilot$model
  sizes <- vapply(surveys, function(survey) survey$totals[["units"]] %||% 0, 0)
  totals <- Reduce(`+`, lapply(surveys[used], `[[`, "totals"))
  job <- list(
    pool = pool, request = request, settings = settings, first = first, sizes = sizes,
    positions = cumsum(sizes) - sizes, last = new.env()
  )
  list(
    model = pilot$model, panel = request$panel, cluster = request$cluster, draws = request$draws,
    parameters = pilot$parameters, terms = pilot$terms, graph = pilot$problem$graph,
    totals = totals,
    weighted = !is.null(request$weights), weights = request$weights,
    pilot = if (!pool$is_resident) pilot,
    problem = shard_problem(job, weight_scale(totals)),
    observer = function(state, x) job$last$estimates <- x,
    shards = list(
      files = shards$files, request = request[names(request) != "model"], positions = job$positions
    )
  )
}

# A formula's coefficients depend on the alternatives and levels in all files, so it costs a read.
formula_model_for_shards <- function(request, pool, first, arguments) {
  listing <- formula_listing(request$model, arguments)$listing
  portable <- request
  portable$model <- NULL
  examples <- example_rows(
    pool, portable, first, listing, c(as.list(listing$utilities[[1]])[-1], listing$alternative)
  )
  formula_model(request[c("model", "omit_missing")], examples, arguments)
}

example_rows <- function(pool, request, first, model, expressions) {
  frames <- pool$map(
    shard_examples, list(request = request, first = first, model = model, expressions = expressions)
  )
  list2DF(stack_frames(Filter(length, frames))$columns)
}

stack_frames <- function(frames) {
  if (!length(frames)) {
    abort_no_rows()
  }
  columns <- lapply(stats::setNames(nm = names(frames[[1]]$columns)), function(name) {
    parts <- lapply(frames, function(frame) frame$columns[[name]])
    is_factor <- vapply(parts, is.factor, NA)
    stacked <- do.call(
      c, if (any(is_factor) && !all(is_factor)) lapply(parts, as.character) else parts
    )
    `attr<-`(stacked, "labels", attr(parts[[1]], "labels", exact = TRUE))
  })
  list(
    columns = columns, n_rows = sum(vapply(frames, `[[`, 0, "n_rows")), rows = NULL,
    weights = unlist(lapply(frames, `[[`, "weights"))
  )
}

check_not_split <- function(surveys, files) {
  for (noun in c("person", "situation")) {
    ids <- lapply(surveys, function(survey) as.vector(survey$ids[[noun]]))
    all <- unlist(ids)
    again <- if (is.numeric(all) && !is.unsorted(all, strictly = TRUE)) 0 else anyDuplicated(all)
    if (again) {
      holders <- rep(files, lengths(ids))[all == all[again]]
      abort("file",
        "The {noun} {first_few(all[again])} is split between the files '{holders[1]}' and
        '{holders[2]}'.",
        i = "Keep each {noun} in one file, and make the ids differ between files."
      )
    }
  }
}

# The model on a sample of every shard, with the levels and alternatives of all of them.
bind_pilot <- function(request, surveys, control) {
  model <- request$model
  gather <- function(field, group) lapply(surveys, function(survey) survey[[field]][[group]])
  groups <- unique(unlist(lapply(surveys, function(survey) names(survey$levels))))
  model$settled$levels <- lapply(stats::setNames(nm = groups), function(group) {
    order_levels(
      unique(unlist(gather("levels", group))), unlist(gather("declared", group), recursive = FALSE)
    )
  })
  model$settled$partial <- NULL
  samples <- lapply(surveys, `[[`, "sample")
  frame <- stack_frames(samples)
  rows <- split(seq_len(frame$n_rows), rep(seq_along(samples), vapply(samples, `[[`, 0, "n_rows")))
  refuse_in_shards(
    find_row_dependence(
      model, frame, list(), function(call, evaluate) agrees_in_parts(evaluate, frame, rows, samples)
    )
  )
  model$settled$prototypes <- column_prototypes(frame, model$settled$columns)
  pilot <- bind_likelihood(
    list(model = model, frame = frame, panel = request$panel, draws = request$draws),
    choose_machine(control)
  )
  codes <- unlist(unname(lapply(surveys, `[[`, "codes")))
  pilot$model$settled$codes <- model$codes %||% sort(codes[!duplicated(codes)])
  pilot$problem$weight_scale <- pilot$totals[["units"]] / max(pilot$totals[["weight"]], 1e-300)
  pilot
}

# The sample's optimum is the start. A parameter that the sample cannot pin down starts afresh.
run_after_pilot <- function(bound, method, control, observers) {
  if (takes_setting(method, "batch_size")) {
    abort("setting", "The method \"{method}\" would read every file for each batch.",
      i = "Use the default method, or `workers`."
    )
  }
  pilot <- bound$pilot
  pilot$parameters <- bound$parameters
  first <- list(x = bound$parameters$start, passes = 0)
  if (!bound$parameters$is_warm && method != "adaptive") {
    first <- first_start(pilot, control)
  } else if (!bound$parameters$is_warm && !identical(control$max_iterations, 0L)) {
    first <- best_run(pilot, method, control, list())
    lost <- if (first$status == "not_finite") TRUE else diagnose(pilot, first)$unknown
    first$x <- ifelse(
      rep_len(lost, length(first$x)), first$start, first$x * spread_signs(first$x, pilot$parameters)
    )
  }
  bound$parameters$is_warm <- TRUE
  run <- run_from(bound, first$x, method, control, observers)
  run$passes <- run$passes + first$passes * pilot$totals[["units"]] / bound$totals[["units"]]
  run[c("optima", "start")] <- list(first$optima, first$start)
  run
}

# One more implementation of the objective. `variant` is for vary_problem().
shard_problem <- function(job, scale, variant = list()) {
  is_resident <- job$pool$is_resident
  over_shards <- function(task, arguments, units = NULL) {
    owner <- findInterval(units - 1, job$positions)
    each <- lapply(seq_along(job$sizes), function(i) {
      list(
        position = job$positions[i], size = job$sizes[i],
        units = if (!is.null(units)) as.integer(units[owner == i] - job$positions[i])
      )
    })
    shared <- list(job = job[c("request", "settings", "first")])
    withCallingHandlers(
      job$pool$map(
        task, c(arguments, list(variant = variant)), each,
        which(if (is.null(units)) job$sizes > 0 else tabulate(owner, length(each)) > 0), shared
      ),
      snm_error_workers = function(e) {
        e$start <- job$last$estimates
        stop(e)
      }
    )
  }
  latest <- NULL
  evaluate <- function(x, units, n_draws, wanted) {
    # A read costs far more than the derivatives, so without workers each one collects them all.
    asked <- list(
      x = x, n_draws = n_draws, wanted = if (is_resident || wanted == 0) wanted else wants[["all"]]
    )
    if (is_resident || !identical(asked, latest$asked)) {
      parts <- lapply(over_shards(evaluate_shard, asked, units), Filter, f = length)
      latest <<- list(asked = asked, sums = Reduce(function(a, b) Map(`+`, a, b), parts))
    }
    Map(
      function(sum, name) sum * if (name == "outer_squared") scale^2 else scale, latest$sums,
      names(latest$sums)
    )
  }
  draws <- job$request$draws
  list(
    evaluate = evaluate, n_parameters = length(job$request$model$settled$order),
    n_units = as.integer(sum(job$sizes)),
    n_draws = if (is.null(draws) || draws$type == "quadrature" || !is.null(variant$draws)) {
      0L
    } else {
      draws$n
    },
    is_likelihood = TRUE, has_batches = is_resident, weight_scale = scale,
    vary = function(changes) {
      shard_problem(job, scale, utils::modifyList(variant, Filter(length, changes)))
    },
    simulation_variance = function(x) {
      sum(unlist(over_shards(shard_simulation_variance, list(x = x))))
    },
    cluster_sums = function(x) {
      parts <- over_shards(shard_cluster_sums, list(x = x))
      rowsum(
        do.call(rbind, lapply(parts, `[[`, "sums")), unlist(lapply(parts, `[[`, "ids")),
        reorder = FALSE
      )
    }
  )
}
