import { Icon, type IconName } from './icon.js';

interface ButtonProps {
  label: string;
  icon?: IconName;
  /** Whether the label is shown beside the icon. */
  isLabelled?: boolean;
  /** What is shown, where that is shorter than the label. */
  text?: string;
  title?: string;
  /** Shortcut keys, separated by spaces. */
  shortcut?: string;
  kind?: string;
  isPressed?: boolean;
  disabled?: boolean;
  tabIndex?: number;
  /** Without it, the button submits its form. */
  onClick?(): void;
}

export function Button({
  label,
  icon,
  isLabelled = !icon,
  text = label,
  title = label,
  shortcut,
  kind = '',
  isPressed,
  ...rest
}: ButtonProps) {
  return (
    <button
      type={rest.onClick ? 'button' : 'submit'}
      class={`button ${kind}`}
      title={shortcut ? `${title} (${shortcut.split(' ')[0]})` : isLabelled ? undefined : title}
      aria-label={label}
      aria-pressed={isPressed}
      aria-keyshortcuts={shortcut}
      data-key={shortcut}
      {...rest}
    >
      {icon && <Icon name={icon} />}
      {isLabelled && <span>{text}</span>}
    </button>
  );
}
