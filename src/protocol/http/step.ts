import { OAuth2Error } from "../../errors.js";

/** What a call to the server is for. */
export interface Step {
  /** Completes the sentence "The … failed." */
  readonly name: string;
  /** What would mend a failure that the server reported, if anything is known to. */
  readonly adviceFor?: (error: OAuth2Error) => string | undefined;
}

/** The same error, with the step that failed before its message, and that step's advice after it. */
export function inStep(step: Step | undefined, error: OAuth2Error): OAuth2Error {
  if (!step) return error;
  const named = withMessage(error, `The ${step.name} failed. ${error.message}`);
  return withAdvice(named, step.adviceFor?.(error));
}

/** The same error, with a sentence more on what to do. */
export function withAdvice(error: OAuth2Error, advice: string | undefined): OAuth2Error {
  return advice ? withMessage(error, `${error.message.replace(/\.?$/, ".")} ${advice}`) : error;
}

function withMessage(error: OAuth2Error, message: string): OAuth2Error {
  const { code, cause, status, description, uri, retryAfterMs } = error;
  return new OAuth2Error(code, message, { cause, status, description, uri, retryAfterMs });
}
