/**
 * Whether a browser that is opened here would be seen. Otherwise xdg-open starts a text browser
 * that nobody sees, and macOS one on a far screen.
 */
export function canShowBrowser(): boolean {
  const isSet = (...names: string[]): boolean => names.some((name) => process.env[name]);
  // Remote editors set BROWSER to a helper that opens the page on the person's own machine.
  if (isSet("BROWSER", "DISPLAY", "WAYLAND_DISPLAY")) return true;
  if (isSet("SSH_CONNECTION", "SSH_TTY")) return false;
  return ["darwin", "win32", "android"].includes(process.platform) || isSet("WSL_DISTRO_NAME");
}
